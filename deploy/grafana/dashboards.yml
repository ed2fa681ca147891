apiVersion: 1
providers:
  - name: rrcal
    type: file
    options:
      path: /etc/grafana/dashboards
