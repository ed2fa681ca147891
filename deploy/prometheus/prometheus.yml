# Scrapes the compose lab. For your own agents, change the targets and keep the job's name: alerts.yml uses it.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: rrcal
    # For agents that have a read token:
    # authorization:
    #   credentials_file: /etc/prometheus/rrcal-read-token
    static_configs:
      - targets: ["dest:8710"]
