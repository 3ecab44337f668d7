apiVersion: 1
providers:
  - { name: ngarch, type: file, options: { path: /etc/grafana/dashboards } }
