# `critical` is for paging: viewers see the fault, or nobody is watching for one. Set the tolerances to your plant's.
groups:
  - name: rrcal-links
    rules:
      # Summed, so that a link that wavers between two faults does not keep restarting the wait.
      - alert: RrcalLinkFaulty
        expr: sum without (status) (rrcal_status{status=~"frozen|mismatch|no_video"}) > 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ $labels.link }} is faulty:
            {{ range printf "rrcal_status{instance=%q,link=%q} == 1" $labels.instance $labels.link | query }}
            {{- .Labels.status }}{{ end }}.

      # A still source is left out: it is no fault of the link.
      - alert: RrcalLinkUnmeasured
        expr: sum without (status) (rrcal_status{status=~"acquiring|no_features"}) > 0
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.link }} is not being measured. Check its source agent."

      - alert: RrcalLinkGlitching
        expr: sum without (kind) (increase(rrcal_events_total{kind=~"freeze|skip|black|degraded|no_video|sound_loss"}[10m])) >= 3
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} keeps freezing, skipping, breaking up or losing its picture or sound."

      - alert: RrcalDelayChanged
        expr: max_over_time(rrcal_delay_seconds[5m]) - min_over_time(rrcal_delay_seconds[5m]) > 0.1
        labels:
          severity: warning
        annotations:
          summary: "The delay of {{ $labels.link }} moved by {{ $value | humanizeDuration }} within 5 minutes."

      - alert: RrcalLevelsWrong
        expr: abs(rrcal_gain_ratio - 1) > 0.05 or abs(rrcal_offset_levels) > 5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} changes the gain or offset of {{ $labels.plane }}."

      - alert: RrcalPictureMoved
        expr: abs(rrcal_shift_pixels) > 1.5 or abs(rrcal_scale_ratio - 1) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} shifts or scales the picture along {{ $labels.axis }}."

      - alert: RrcalPictureMirrored
        expr: rrcal_warning{code="mirrored"} == 1
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "The picture of {{ $labels.link }} is reversed or upside down. Check its flip and rotation settings."

      - alert: RrcalPictureDegraded
        expr: rrcal_warning{code="degraded_picture"} == 1
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: "The picture of {{ $labels.link }} is far worse than usual. Check its bit rate and packet loss."

      # Each link has its own limits. The last figure is held for a while, so that a pause does not restart the wait.
      - alert: RrcalLipSyncWrong
        expr: >-
          last_over_time(rrcal_lip_sync_seconds[30s]) > ignoring (side) rrcal_lip_sync_limit_seconds{side="late"}
          or last_over_time(rrcal_lip_sync_seconds[30s]) < ignoring (side) rrcal_lip_sync_limit_seconds{side="early"}
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: >-
            The sound of {{ $labels.link }} is too {{ if gt $value 0.0 }}late{{ else }}early{{ end }}:
            lip-sync is {{ $value | humanizeDuration }}.

      # A silent source and a tone are left out: they are no fault of the link.
      - alert: RrcalSoundLost
        expr: sum without (status) (rrcal_sound_status{status=~"no_sound|silent_output|other_sound"}) > 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "The output of {{ $labels.link }} does not carry its source's sound."

      - alert: RrcalLinkWarning
        expr: rrcal_warning == 1
        for: 10m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.link }} has the warning {{ $labels.code }}. Its dashboard says what to check."

  - name: rrcal-agents
    rules:
      - alert: RrcalAgentDown
        expr: up{job="rrcal"} == 0 or absent(up{job="rrcal"})
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: 'No destination agent answers{{ with $labels.instance }} at {{ . }}{{ end }}, so links go unwatched.'

      - alert: RrcalAgentOverloaded
        expr: rate(rrcal_shed_frames_total[1m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The {{ $labels.agent }} agent of {{ $labels.link }} sheds frames. Give it more CPU."

      - alert: RrcalOverBudget
        expr: rrcal_traffic_bytes_per_second > rrcal_budget_bytes_per_second
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The features of {{ $labels.link }} exceed their budget. Look for a proxy that adds headers."

      - alert: RrcalHistoryNotStored
        expr: rrcal_history_writable == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot write its history. Its log says why."

      - alert: RrcalFileDamaged
        expr: rrcal_damaged_files > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has set a damaged file aside. Check its disk, and take the file away."

      - alert: RrcalWebhookFailing
        expr: rrcal_webhook_failing == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The webhook {{ $labels.webhook }} takes no messages. The log of {{ $labels.instance }} says why."

      - alert: RrcalReloadFailed
        expr: rrcal_reload_failed == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused its new settings, and runs on the old ones. Its log says why."
