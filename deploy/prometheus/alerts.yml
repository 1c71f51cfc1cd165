groups:
  - name: eqs-serve
    rules:
      - alert: EqsDown
        expr: up{job="eqs-serve"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
      - alert: EqsNoModel
        expr: eqs_models == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no model. Look for refused bundles in its log."
      - alert: EqsInternalErrors
        expr: sum by (instance) (increase(eqs_errors_total{reason="internal"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answered 500. Its log has the stack, as event bug."
      - alert: EqsDeviceJobsFailing
        expr: sum by (model) (increase(eqs_errors_total{reason="device"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Device jobs for {{ $labels.model }} failed or were late. The answers say why."
      - alert: EqsSheddingLoad
        expr: |
          sum by (model) (rate(eqs_errors_total{reason=~"overloaded|deadline"}[5m]))
            > 0.01 * sum by (model) (rate(eqs_request_duration_seconds_count[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the requests to {{ $labels.model }} are shed or late. Add replicas."
      - alert: EqsLongQueues
        expr: |
          histogram_quantile(0.99,
            sum by (model, le) (rate(eqs_stage_duration_seconds_bucket{stage="queue"}[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "1% of the predictions of {{ $labels.model }} wait over 250 ms for their turn."
      - alert: EqsBundleRefused
        # `increase` misses what was counted before a new process was first scraped.
        expr: |
          increase(eqs_bundle_refusals_total[15m]) > 0
            or eqs_bundle_refusals_total > 0
              and on (job, instance) time() - process_start_time_seconds < 15 * 60
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a bundle, a pin or an alias. Its log says why."
      - alert: EqsWorkersDying
        expr: increase(eqs_worker_restarts_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A worker of {{ $labels.instance }} died. Check the memory limit."
      - alert: EqsUnfamiliarInputs
        # Of ordinary inputs, about 5% are in that bucket.
        expr: |
          sum by (model, version) (increase(eqs_familiarity_bucket{le="0.05"}[15m]))
            / (sum by (model, version) (increase(eqs_familiarity_count[15m])) > 100) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over a quarter of the inputs of {{ $labels.model }} are unlike its training data."
      - alert: EqsDisagreesWithKernel
        expr: |
          sum by (model, version) (increase(eqs_shadow_agreements_total[30m]))
            / (sum by (model, version) (increase(eqs_shadow_comparisons_total[30m])) > 200) < 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.model }} {{ $labels.version }} and its kernel model differ on over 10%."
