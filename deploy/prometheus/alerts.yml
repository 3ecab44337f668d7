# docs/operations.md says what to do on each alert.
groups:
  - name: ngarch
    rules:
      - alert: NgarchDown
        expr: up{job="ngarch"} == 0
        for: 1m
        labels: { severity: page }
        annotations: { summary: "The daemon does not answer scrapes." }
      - alert: NgarchFeedDisconnected
        expr: ngarch_feed_connected == 0
        for: 1m
        labels: { severity: page }
        annotations: { summary: "The daemon is not connected to its quote feed." }
      - alert: NgarchSymbolStale
        expr: ngarch_status{status=~"stale|no_fit"} == 1
        for: 1m
        labels: { severity: page }
        annotations: { summary: "A symbol has no current fit." }
      - alert: NgarchSymbolDegraded
        expr: ngarch_status{status="degraded"} == 1
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "A symbol's fit has been degraded for five minutes." }
      - alert: NgarchFairOutsideSpread
        expr: ngarch_fit_inside_spread_ratio < 0.8
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "Over a fifth of a symbol's fair prices are outside the spread." }
      - alert: NgarchChainOutsideSpread
        expr: ngarch_fit_inside_all_ratio < 0.85
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "Many of a symbol's quotes, fitted or not, disagree with fair." }
      - alert: NgarchSlowTicks
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(ngarch_tick_seconds_bucket[5m]))) > 0.05
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "One tick in a hundred takes over 50 ms." }
      - alert: NgarchOverloaded
        expr: rate(ngarch_ticks_skipped_total[5m]) / rate(ngarch_ticks_received_total[5m]) > 0.5
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: "Most ticks get no fit of their own." }
      - alert: NgarchTicksLost
        expr: increase(ngarch_ticks_lost_total[10m]) > 0
        labels: { severity: ticket }
        annotations: { summary: "Quote messages are going missing." }
      - alert: NgarchTicksRefused
        expr: increase(ngarch_ticks_refused_total[10m]) > 0
        labels: { severity: ticket }
        annotations: { summary: "Quote messages are being refused." }
      - alert: NgarchFitFailing
        expr: increase(ngarch_fit_failures_total[10m]) > 0
        labels: { severity: page }
        annotations: { summary: "Fits are raising errors." }
      - alert: NgarchReloadRefused
        expr: increase(ngarch_reload_failures_total[10m]) > 0
        labels: { severity: ticket }
        annotations: { summary: "A reload was refused; the old settings are in force." }
      - alert: NgarchCheckpointFailing
        expr: increase(ngarch_checkpoint_failures_total[10m]) > 0
        labels: { severity: ticket }
        annotations: { summary: "The checkpoint cannot be written." }
      - alert: NgarchMemoryHigh
        expr: process_resident_memory_bytes{job="ngarch"} > 1500000000
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "The daemon is near its 2 GB memory limit." }

      - alert: NgarchVendorFeedDown
        expr: max_over_time(up{job="ngarch-feed"}[1m]) == 0 or (present_over_time(up{job="ngarch-feed"}[7d]) unless on(job) up)
        for: 1m
        labels: { severity: page }
        annotations: { summary: "The vendor's feed does not answer scrapes, or has gone." }

      - alert: NgarchVendorDisconnected
        expr: ngarch_vendor_connected == 0
        for: 3m
        labels: { severity: page }
        annotations: { summary: "The feed has no live book from its vendor." }

      - alert: NgarchVendorFlapping
        expr: increase(ngarch_vendor_cuts_total[15m]) > 4
        labels: { severity: ticket }
        annotations: { summary: "The connection to the vendor keeps failing." }
