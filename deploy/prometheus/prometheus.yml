global: { scrape_interval: 5s, evaluation_interval: 15s }
rule_files: [alerts.yml]
scrape_configs:
  - job_name: ngarch
    static_configs:
      - targets: ["daemon:9464"]

  # By name, so that there is no target, and no alert, where no feed runs.
  - job_name: ngarch-feed
    dns_sd_configs:
      - { names: [feed], type: A, port: 9464 }
