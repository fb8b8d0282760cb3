global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: cubby
    static_configs:
      - targets: ["cubby:9121"]
