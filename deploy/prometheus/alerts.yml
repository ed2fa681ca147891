# `critical` is for paging: viewers see the fault, or nobody is watching for one. Set the tolerances to your plant's.
# The rrcal_alarming_* metrics leave out what is planned, what came from upstream and what follows from another fault.
groups:
  - name: rrcal-links
    rules:
      # Summed, so that a link that wavers between two faults does not keep restarting the wait.
      - alert: RrcalLinkFaulty
        expr: sum without (kind) (rrcal_alarming_incidents{kind=~"freeze|black|other_content|no_video"}) > 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ $labels.link }} is faulty:
            {{- range printf "rrcal_alarming_incidents{instance=%q,link=%q,kind=~%q} == 1"
            $labels.instance $labels.link "freeze|black|other_content|no_video" | query | sortByLabel "kind" }} {{ .Labels.kind }}{{ end }}.

      - alert: RrcalBothLost
        expr: rrcal_alarming_incidents{kind="both_lost"} > 0
        for: 5s
        labels:
          severity: critical
          priority: P1
        annotations:
          summary: "A main link and its backup are both lost; {{ $labels.link }} went last."

      # Once for a source, however many agents watch it.
      - alert: RrcalDeadAir
        expr: >-
          sum without (instance, link, kind)
          (rrcal_alarming_incidents{kind=~"no_source_video|source_black|source_frozen|source_silent"}) > 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "The source {{ $labels.source }} has dead air. No link is at fault."

      # Once for a source too. A still source is no fault, and a link that has lost its video has paged already.
      - alert: RrcalLinkUnmeasured
        expr: >-
          count without (instance, link) (
            rrcal_planned == 0
            and ignoring (source, status) rrcal_status{status=~"acquiring|no_features"} == 1
            unless ignoring (source, kind) rrcal_open_incidents{kind=~"no_source_video|source_black|no_video|freeze|black|other_content"} == 1
          )
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "Links of the source {{ $labels.source }} are not being measured: {{ $value }}. Check its source agent."

      - alert: RrcalLinkGlitching
        expr: >-
          sum without (kind)
          (increase(rrcal_alarming_events_total{kind=~"freeze|skip|black|degraded|no_video|sound_loss"}[10m])) >= 3
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} keeps freezing, skipping, breaking up or losing its picture or sound."

      # A healthy low-latency HLS delay wanders by 130 ms. For a closer watch, or a slow drift, set limits.delay_ms.
      - alert: RrcalDelayChanged
        expr: abs(rrcal_alarming_delay_step_seconds) > 0.2
        labels:
          severity: warning
        annotations:
          summary: "The delay of {{ $labels.link }} moved by {{ $value | humanizeDuration }} within 5 minutes."

      # In these two, a hop that adds little only passes on what it was given.
      - alert: RrcalLevelsWrong
        expr: >-
          (abs(rrcal_gain_ratio - 1) > 0.05 unless abs(rrcal_hop_gain_ratio - 1) < 0.02
          or abs(rrcal_offset_levels) > 5 unless abs(rrcal_hop_offset_levels) < 2)
          unless ignoring (plane, source) rrcal_planned == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} changes the gain or offset of {{ $labels.plane }}."

      - alert: RrcalPictureMoved
        expr: >-
          (abs(rrcal_shift_pixels) > 1.5 unless abs(rrcal_hop_shift_pixels) < 0.6
          or abs(rrcal_scale_ratio - 1) > 0.01 unless abs(rrcal_hop_scale_ratio - 1) < 0.004)
          unless ignoring (axis, source) rrcal_planned == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} shifts or scales the picture along {{ $labels.axis }}."

      - alert: RrcalPictureMirrored
        expr: rrcal_alarming_incidents{kind="mirrored"} > 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "The picture of {{ $labels.link }} is reversed or upside down. Check its flip and rotation settings."

      - alert: RrcalCaptionsLost
        expr: rrcal_alarming_incidents{kind="captions_lost"} > 0
        for: 15s
        labels:
          severity: critical
        annotations:
          summary: "The output of {{ $labels.link }} has lost its captions. Check its encoder and multiplexer."

      - alert: RrcalPictureDegraded
        expr: rrcal_alarming_incidents{kind="degraded"} > 0
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: "The picture of {{ $labels.link }} is far worse than usual. Check its bit rate and packet loss."

      # Each link has its own limits. The last figure is held for a while, so that a pause does not restart the wait.
      - alert: RrcalLipSyncWrong
        expr: >-
          last_over_time(rrcal_lip_sync_seconds[30s])
          and ignoring (source, kind, figure) rrcal_alarming_incidents{figure="lip_sync_ms"} > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: >-
            The sound of {{ $labels.link }} is too {{ if gt $value 0.0 }}late{{ else }}early{{ end }}:
            lip-sync is {{ $value | humanizeDuration }}.

      - alert: RrcalLimitLeft
        expr: rrcal_alarming_incidents{kind="limit",figure!="lip_sync_ms"} > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} is outside its limit for {{ $labels.figure }}."

      - alert: RrcalSoundLost
        expr: sum without (kind) (rrcal_alarming_incidents{kind=~"no_sound|sound_loss|other_sound"}) > 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "The output of {{ $labels.link }} does not carry its source's sound."

      - alert: RrcalLinkWarning
        expr: rrcal_warning == 1 unless ignoring (code, source) rrcal_planned == 1
        for: 10m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.link }} has the warning {{ $labels.code }}. Its dashboard says what to check."

  - name: rrcal-agents
    rules:
      # An agent may be stopped while all its links are in a window.
      - alert: RrcalAgentDown
        expr: >-
          up{job="rrcal"} == 0 unless last_over_time(rrcal_maintenance_end_timestamp_seconds[1d]) > time()
          or absent(up{job="rrcal"})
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
