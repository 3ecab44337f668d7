# promtool test rules alerts.test.yml
# Each alert is silent on ten healthy minutes, and firing after its fault.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="ngarch", instance="a"}', values: 1x10 0x30 }
    alert_rule_test:
      - { alertname: NgarchDown, eval_time: 10m }
      - alertname: NgarchDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: page, instance: a, job: ngarch }
            exp_annotations: { summary: "The daemon does not answer scrapes." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_feed_connected{instance="a"}', values: 1x10 0x30 }
    alert_rule_test:
      - { alertname: NgarchFeedDisconnected, eval_time: 10m }
      - alertname: NgarchFeedDisconnected
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: page, instance: a }
            exp_annotations: { summary: "The daemon is not connected to its quote feed." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_status{instance="a", symbol="SPX", status="stale"}', values: 0x10 1x30 }
      - { series: 'ngarch_status{instance="a", symbol="SPX", status="ok"}', values: 1x10 0x30 }
    alert_rule_test:
      - { alertname: NgarchSymbolStale, eval_time: 10m }
      - alertname: NgarchSymbolStale
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: page, instance: a, symbol: SPX, status: stale }
            exp_annotations: { summary: "A symbol has no current fit." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_status{instance="a", symbol="SPX", status="degraded"}', values: 0 1 1 0x8 1x30 }
    alert_rule_test:
      - { alertname: NgarchSymbolDegraded, eval_time: 10m }
      - alertname: NgarchSymbolDegraded
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a, symbol: SPX, status: degraded }
            exp_annotations: { summary: "A symbol's fit has been degraded for five minutes." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_fit_inside_spread_ratio{instance="a", symbol="SPX"}', values: 0.97x10 0.6x30 }
    alert_rule_test:
      - { alertname: NgarchFairOutsideSpread, eval_time: 10m }
      - alertname: NgarchFairOutsideSpread
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a, symbol: SPX }
            exp_annotations: { summary: "Over a fifth of a symbol's fair prices are outside the spread." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_fit_inside_all_ratio{instance="a", symbol="SPY"}', values: 0.98x10 0.7x30 }
    alert_rule_test:
      - { alertname: NgarchChainOutsideSpread, eval_time: 10m }
      - alertname: NgarchChainOutsideSpread
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a, symbol: SPY }
            exp_annotations: { summary: "Many of a symbol's quotes, fitted or not, disagree with fair." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_tick_seconds_bucket{instance="a", le="0.001"}', values: 0+100x10 1090+90x30 }
      - { series: 'ngarch_tick_seconds_bucket{instance="a", le="0.1"}', values: 0+100x41 }
      - { series: 'ngarch_tick_seconds_bucket{instance="a", le="+Inf"}', values: 0+100x41 }
    alert_rule_test:
      - { alertname: NgarchSlowTicks, eval_time: 10m }
      - alertname: NgarchSlowTicks
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "One tick in a hundred takes over 50 ms." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_ticks_skipped_total{instance="a"}', values: 0+5x10 140+90x30 }
      - { series: 'ngarch_ticks_received_total{instance="a"}', values: 0+100x41 }
    alert_rule_test:
      - { alertname: NgarchOverloaded, eval_time: 10m }
      - alertname: NgarchOverloaded
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "Most ticks get no fit of their own." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_ticks_lost_total{instance="a"}', values: 0x24 1x16 }
    alert_rule_test:
      - { alertname: NgarchTicksLost, eval_time: 10m }
      - alertname: NgarchTicksLost
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "Quote messages are going missing." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_ticks_refused_total{instance="a"}', values: 0x24 1x16 }
    alert_rule_test:
      - { alertname: NgarchTicksRefused, eval_time: 10m }
      - alertname: NgarchTicksRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "Quote messages are being refused." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_fit_failures_total{instance="a"}', values: 0x24 1x16 }
    alert_rule_test:
      - { alertname: NgarchFitFailing, eval_time: 10m }
      - alertname: NgarchFitFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: page, instance: a }
            exp_annotations: { summary: "Fits are raising errors." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_reload_failures_total{instance="a"}', values: 0x24 1x16 }
    alert_rule_test:
      - { alertname: NgarchReloadRefused, eval_time: 10m }
      - alertname: NgarchReloadRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "A reload was refused; the old settings are in force." }
  - interval: 1m
    input_series:
      - { series: 'ngarch_checkpoint_failures_total{instance="a"}', values: 0x24 1x16 }
    alert_rule_test:
      - { alertname: NgarchCheckpointFailing, eval_time: 10m }
      - alertname: NgarchCheckpointFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "The checkpoint cannot be written." }
  - interval: 1m
    input_series:
      - { series: 'process_resident_memory_bytes{job="ngarch", instance="a"}', values: 250000000x10 1600000000x30 }
    alert_rule_test:
      - { alertname: NgarchMemoryHigh, eval_time: 10m }
      - alertname: NgarchMemoryHigh
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a, job: ngarch }
            exp_annotations: { summary: "The daemon is near its 2 GB memory limit." }

  - interval: 1m
    input_series:
      - { series: 'up{job="ngarch-feed", instance="a"}', values: 1x10 0x30 }
    alert_rule_test:
      - { alertname: NgarchVendorFeedDown, eval_time: 10m }
      - alertname: NgarchVendorFeedDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: page, instance: a, job: ngarch-feed }
            exp_annotations: { summary: "The vendor's feed does not answer scrapes, or has gone." }

  - interval: 1m
    input_series:
      - { series: 'up{job="ngarch-feed", instance="a"}', values: 1x10 stale }
    alert_rule_test:
      - { alertname: NgarchVendorFeedDown, eval_time: 10m }
      - alertname: NgarchVendorFeedDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: page, instance: a, job: ngarch-feed }
            exp_annotations: { summary: "The vendor's feed does not answer scrapes, or has gone." }

  - name: a feed that comes back at another address
    interval: 1m
    input_series:
      - { series: 'up{job="ngarch-feed", instance="a"}', values: 1x10 stale }
      - { series: 'up{job="ngarch-feed", instance="b"}', values: _x11 1x30 }
    alert_rule_test:
      - { alertname: NgarchVendorFeedDown, eval_time: 30m }

  - interval: 1m
    input_series:
      - { series: 'ngarch_vendor_connected{instance="a"}', values: 1x4 0 1x5 0x30 }
    alert_rule_test:
      - { alertname: NgarchVendorDisconnected, eval_time: 10m }
      - alertname: NgarchVendorDisconnected
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: page, instance: a }
            exp_annotations: { summary: "The feed has no live book from its vendor." }

  - interval: 1m
    input_series:
      - { series: 'ngarch_vendor_cuts_total{instance="a"}', values: 0x5 1x5 2+1x30 }
    alert_rule_test:
      - { alertname: NgarchVendorFlapping, eval_time: 10m }
      - alertname: NgarchVendorFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "The connection to the vendor keeps failing." }
