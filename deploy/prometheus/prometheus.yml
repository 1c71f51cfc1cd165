global:
  scrape_interval: 15s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: eqs-serve
    # With API keys, add:  authorization: {credentials_file: /etc/prometheus/eqs-key}
    static_configs:
      - targets: ["127.0.0.1:8000"]
