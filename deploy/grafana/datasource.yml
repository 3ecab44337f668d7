apiVersion: 1
datasources:
  - name: Prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    # This must be Prometheus's scrape_interval: Grafana sizes the dashboard's rate windows from it.
    jsonData: { timeInterval: 5s }
