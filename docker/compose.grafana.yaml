# Prometheus and Grafana for an agent that already runs on this host. Use this file alone:
#   docker compose -f docker/compose.grafana.yaml up -d
# Then see http://localhost:3000. For an agent on another host, set AGENT_IP.
name: gaugewatch-grafana

# Both share the host's network, where the agent listens on loopback, and stay on loopback too.
services:
  prometheus:
    image: prom/prometheus:v3.5.0
    network_mode: host
    extra_hosts: ["gaugewatch:${AGENT_IP:-127.0.0.1}"]
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../grafana/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    network_mode: host
    extra_hosts: ["prometheus:127.0.0.1"]
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      # Looking needs no login, since only this machine reaches the port.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/battery.json
    volumes:
      - ../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../grafana/dashboards:/var/lib/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

volumes:
  grafana:
  prometheus:
