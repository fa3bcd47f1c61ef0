# Prometheus alert rules. They expect the scrape job to be named latchkey.
groups:
  - name: latchkey
    rules:
      - alert: LatchkeyDown
        expr: up{job="latchkey"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A replica cannot be scraped.
      - alert: LatchkeyDatabaseUnavailable
        expr: rate(latchkey_job_failures_total{task="database"}[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: A replica cannot reach Postgres, and answers 503.
      - alert: LatchkeyServerErrors
        expr: sum(rate(latchkey_http_requests_total{status=~"5.."}[5m])) / sum(rate(latchkey_http_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: More than 1% of requests get a 5xx.
      - alert: LatchkeyHashingOverloaded
        expr: rate(latchkey_password_hash_rejected_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Logins are refused for lack of CPU. Add cores, or look for a flood.
      - alert: LatchkeyPasswordGuessing
        expr: |
          sum(rate(latchkey_logins_total{outcome=~"invalid_credentials|throttled|locked"}[10m]))
            > clamp_min(sum(rate(latchkey_logins_total{outcome="success"}[10m])), 0.5)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Failed logins outnumber successful ones.
      - alert: LatchkeyReplays
        expr: sum(increase(latchkey_refresh_replays_total[1h])) > 10
        labels: {severity: warning}
        annotations:
          summary: Spent refresh tokens keep coming back. They were stolen, or an app races and needs a grace window.
      - alert: LatchkeyKeyOverdue
        # 35 days: five more than the default LATCHKEY_KEY_ROTATION.
        expr: max by (algorithm) (latchkey_key_age_seconds) > 35 * 86400
        labels: {severity: warning}
        annotations:
          summary: A key has not been rotated on time.
      - alert: LatchkeyDeliveriesFailing
        expr: sum by (kind) (rate(latchkey_deliveries_total{outcome="failed"}[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Mail, webhooks or logout notices are not getting through.
      - alert: LatchkeyJobFailing
        expr: rate(latchkey_job_failures_total{task!="database"}[10m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A background job keeps failing. The log says why.
      - alert: LatchkeyPoolExhausted
        expr: rate(latchkey_db_connection_wait_seconds_total[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Requests queue for the database.
