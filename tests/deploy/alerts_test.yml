# Cases for `promtool test rules`. In each, the link named "news" must raise the alert and its neighbours must not.
rule_files:
  - ../../deploy/prometheus/alerts.yml
evaluation_interval: 5s

tests:
  - name: a fault pages after 15 s, even as it changes kind; a still source and a short freeze do not
    interval: 5s
    input_series:
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="freeze"}', values: 0 1 0 1 0 0}
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="no_video"}', values: 0 0 1 0 1 0}
      - {series: 'rrcal_status{instance="a",link="slate",status="still"}', values: 1x60}
      - {series: 'rrcal_planned{instance="a",link="slate",source="studio"}', values: 0x60}
      - {series: 'rrcal_alarming_incidents{instance="a",link="blip",source="studio",kind="freeze"}', values: 0 0 0 1 1 0}
    alert_rule_test:
      - {eval_time: 15s, alertname: RrcalLinkFaulty}
      - eval_time: 20s
        alertname: RrcalLinkFaulty
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, link: news, source: studio}
            exp_annotations: {summary: "news is faulty: no_video."}
      - {eval_time: 25s, alertname: RrcalLinkFaulty}
      - {eval_time: 5m, alertname: RrcalLinkUnmeasured}

  - name: a stall of a chain is one alert in all, though later links freeze, fall silent and have their delay stepped
    interval: 1m
    input_series:
      - {series: 'up{job="rrcal",instance="a"}', values: 1x11}
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="freeze"}', values: 1x11}
      - {series: 'rrcal_alarming_incidents{instance="a",link="after",source="studio",kind="freeze"}', values: 0x11}
      - {series: 'rrcal_planned{instance="a",link="news",source="studio"}', values: 0x11}
      - {series: 'rrcal_status{instance="a",link="news",status="frozen"}', values: 1x11}
      - {series: 'rrcal_sound_status{instance="a",link="news",status="silent_output"}', values: 1x11}
      - {series: 'rrcal_open_incidents{instance="a",link="news",kind="freeze"}', values: 1x11}
      - {series: 'rrcal_delay_seconds{instance="a",link="news"}', values: 0.5 2.5x10}
      - {series: 'rrcal_alarming_delay_step_seconds{instance="a",link="news"}', values: 0x11}
      - {series: 'rrcal_planned{instance="a",link="after",source="studio"}', values: 0x11}
      - {series: 'rrcal_status{instance="a",link="after",status="frozen"}', values: 1x11}
      - {series: 'rrcal_sound_status{instance="a",link="after",status="silent_output"}', values: 1x11}
      - {series: 'rrcal_open_incidents{instance="a",link="after",kind="freeze"}', values: 1x11}
      - {series: 'rrcal_delay_seconds{instance="a",link="after"}', values: 0.5 2.5x10}
      - {series: 'rrcal_alarming_delay_step_seconds{instance="a",link="after"}', values: 0x11}
      - {series: 'rrcal_events_total{instance="a",link="after",kind="freeze"}', values: 0+1x11}
    alert_rule_test:
      - eval_time: 4m
        alertname: RrcalLinkFaulty
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, link: news, source: studio}
            exp_annotations: {summary: "news is faulty: freeze."}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 4m, exp_samples: [{labels: '{}', value: 1}]}

  - name: dead air is one alert in all, on however many agents
    interval: 1m
    input_series:
      - {series: 'up{job="rrcal",instance="a"}', values: 1x11}
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="no_source_video"}', values: 1x4}
      - {series: 'rrcal_alarming_incidents{instance="b",link="far",source="studio",kind="no_source_video"}', values: 1x4}
      - {series: 'rrcal_planned{instance="a",link="news",source="studio"}', values: 0x4}
      - {series: 'rrcal_status{instance="a",link="news",status="no_features"}', values: 1x4}
      - {series: 'rrcal_open_incidents{instance="a",link="news",kind="no_source_video"}', values: 1x4}
    alert_rule_test:
      - eval_time: 4m
        alertname: RrcalDeadAir
        exp_alerts:
          - exp_labels: {severity: critical, source: studio}
            exp_annotations: {summary: "The source studio has dead air. No link is at fault."}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 4m, exp_samples: [{labels: '{}', value: 1}]}

  - name: nothing fires in planned time, and a fault that outlasts it pages
    interval: 1m
    input_series:
      - {series: 'rrcal_planned{instance="a",link="news",source="studio"}', values: 1x11 0}
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="no_video"}', values: 0x11 1}
      - {series: 'rrcal_status{instance="a",link="news",status="no_features"}', values: 1x12}
      - {series: 'rrcal_gain_ratio{instance="a",link="news",plane="y"}', values: 0.8x12}
      - {series: 'rrcal_shift_pixels{instance="a",link="news",axis="x"}', values: 8x12}
      - {series: 'rrcal_warning{instance="a",link="news",code="overlay"}', values: 1x12}
      - {series: 'up{job="rrcal",instance="a"}', values: 1x12}
      - {series: 'up{job="rrcal",instance="b"}', values: 1 0x11}
      - {series: 'rrcal_maintenance_end_timestamp_seconds{job="rrcal",instance="b"}', values: 700 stale}
    alert_rule_test:
      - eval_time: 12m15s
        alertname: RrcalLinkFaulty
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, link: news, source: studio}
            exp_annotations: {summary: "news is faulty: no_video."}
      - eval_time: 12m15s
        alertname: RrcalAgentDown
        exp_alerts:
          - exp_labels: {severity: critical, job: rrcal, instance: b}
            exp_annotations: {summary: "No destination agent answers at b, so links go unwatched."}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 11m, exp_samples: []}

  - name: the loss of a link and its backup, and a limit
    interval: 5s
    input_series:
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="both_lost"}', values: 1x12}
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="limit",figure="psnr_db"}', values: 1x12}
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="limit",figure="lip_sync_ms"}', values: 1x12}
    alert_rule_test:
      - eval_time: 5s
        alertname: RrcalBothLost
        exp_alerts:
          - exp_labels: {severity: critical, priority: P1, kind: both_lost, instance: a, link: news, source: studio}
            exp_annotations: {summary: "A main link and its backup are both lost; news went last."}
      - eval_time: 1m
        alertname: RrcalLimitLeft
        exp_alerts:
          - exp_labels: {severity: warning, kind: limit, figure: psnr_db, instance: a, link: news, source: studio}
            exp_annotations: {summary: "news is outside its limit for psnr_db."}

  - name: lost captions
    interval: 5s
    input_series:
      - {series: 'rrcal_alarming_incidents{link="news",kind="captions_lost"}', values: 1x4}
      - {series: 'rrcal_alarming_incidents{link="sport",kind="captions_lost"}', values: 0x4}
    alert_rule_test:
      - eval_time: 15s
        alertname: RrcalCaptionsLost
        exp_alerts:
          - exp_labels: {severity: critical, link: news, kind: captions_lost}
            exp_annotations:
              summary: The output of news has lost its captions. Check its encoder and multiplexer.

  - name: a mirrored picture, and a file that was set aside
    interval: 5s
    input_series:
      - {series: 'rrcal_alarming_incidents{link="news",kind="mirrored"}', values: 1x4}
      - {series: 'rrcal_alarming_incidents{link="sport",kind="overload"}', values: 1x4}
      - {series: 'rrcal_damaged_files{instance="a"}', values: 1x4}
      - {series: 'rrcal_damaged_files{instance="b"}', values: 0x4}
    alert_rule_test:
      - eval_time: 15s
        alertname: RrcalPictureMirrored
        exp_alerts:
          - exp_labels: {severity: critical, link: news, kind: mirrored}
            exp_annotations:
              summary: The picture of news is reversed or upside down. Check its flip and rotation settings.
      - eval_time: 15s
        alertname: RrcalFileDamaged
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a has set a damaged file aside. Check its disk, and take the file away."}

  - name: links that are not measured page once for their source
    interval: 1m
    input_series:
      - {series: 'rrcal_status{instance="a",link="news",status="no_features"}', values: 1 1 0 0}
      - {series: 'rrcal_status{instance="a",link="news",status="acquiring"}', values: 0 0 1 1}
      - {series: 'rrcal_status{instance="b",link="far",status="no_features"}', values: 1x3}
      - {series: 'rrcal_status{instance="a",link="starting",status="acquiring"}', values: 0 1 1 1}
      - {series: 'rrcal_planned{instance="a",link="news",source="studio"}', values: 0x3}
      - {series: 'rrcal_planned{instance="b",link="far",source="studio"}', values: 0x3}
      - {series: 'rrcal_planned{instance="a",link="starting",source="other"}', values: 0x3}
    alert_rule_test:
      - eval_time: 3m
        alertname: RrcalLinkUnmeasured
        exp_alerts:
          - exp_labels: {severity: critical, source: studio}
            exp_annotations: {summary: "Links of the source studio are not being measured: 2. Check its source agent."}

  - name: repeated glitches of different kinds add up
    interval: 1m
    input_series:
      - {series: 'rrcal_alarming_events_total{link="news",kind="freeze"}', values: 0x4 1x5}
      - {series: 'rrcal_alarming_events_total{link="news",kind="skip"}', values: 0x4 1x5}
      - {series: 'rrcal_alarming_events_total{link="news",kind="sound_loss"}', values: 0x4 1x5}
      - {series: 'rrcal_alarming_events_total{link="long-ago",kind="freeze"}', values: 50x4 51x5}
    alert_rule_test:
      - eval_time: 10m
        alertname: RrcalLinkGlitching
        exp_alerts:
          - exp_labels: {severity: warning, link: news}
            exp_annotations: {summary: "news keeps freezing, skipping, breaking up or losing its picture or sound."}

  - name: a step of the delay is told, and the wander of low-latency HLS is not
    interval: 1m
    input_series:
      - {series: 'rrcal_alarming_delay_step_seconds{instance="a",link="news"}', values: 0 -0.25}
      - {series: 'rrcal_alarming_delay_step_seconds{instance="a",link="ll-hls"}', values: 0 0.13}
      - {series: 'rrcal_delay_seconds{instance="a",link="ll-hls"}', values: 1.2 1.33}
    alert_rule_test:
      - eval_time: 1m
        alertname: RrcalDelayChanged
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, link: news}
            exp_annotations: {summary: "The delay of news moved by 250ms within 5 minutes."}

  - name: levels, geometry and warnings that stand
    interval: 1m
    input_series:
      - {series: 'rrcal_gain_ratio{link="news",plane="y"}', values: 0.859x10}
      - {series: 'rrcal_offset_levels{link="news",plane="y"}', values: 16x10}
      - {series: 'rrcal_gain_ratio{link="news",plane="cr"}', values: 0.98x10}
      - {series: 'rrcal_offset_levels{link="news",plane="cb"}', values: -8x10}
      - {series: 'rrcal_shift_pixels{link="news",axis="x"}', values: -2x10}
      - {series: 'rrcal_scale_ratio{link="news",axis="y"}', values: 0.97x10}
      - {series: 'rrcal_hop_gain_ratio{link="news",plane="y"}', values: 0.859x10}
      - {series: 'rrcal_gain_ratio{link="after",plane="y"}', values: 0.859x10}
      - {series: 'rrcal_hop_gain_ratio{link="after",plane="y"}', values: 1.001x10}
      - {series: 'rrcal_shift_pixels{link="after",axis="x"}', values: -2x10}
      - {series: 'rrcal_hop_shift_pixels{link="after",axis="x"}', values: 0.1x10}
      - {series: 'rrcal_shift_pixels{link="near",axis="y"}', values: 1x10}
      - {series: 'rrcal_scale_ratio{link="near",axis="y"}', values: 1.002x10}
      - {series: 'rrcal_warning{link="news",code="narrow_chroma"}', values: 1x10}
      - {series: 'rrcal_warning{link="mended",code="narrow_chroma"}', values: 1x8 stale}
    alert_rule_test:
      - eval_time: 5m
        alertname: RrcalLevelsWrong
        exp_alerts:
          - exp_labels: {severity: warning, link: news, plane: "y"}
            exp_annotations: {summary: news changes the gain or offset of y.}
          - exp_labels: {severity: warning, link: news, plane: cb}
            exp_annotations: {summary: news changes the gain or offset of cb.}
      - eval_time: 5m
        alertname: RrcalPictureMoved
        exp_alerts:
          - exp_labels: {severity: warning, link: news, axis: x}
            exp_annotations: {summary: news shifts or scales the picture along x.}
          - exp_labels: {severity: warning, link: news, axis: "y"}
            exp_annotations: {summary: news shifts or scales the picture along y.}
      - eval_time: 10m
        alertname: RrcalLinkWarning
        exp_alerts:
          - exp_labels: {severity: info, link: news, code: narrow_chroma}
            exp_annotations: {summary: news has the warning narrow_chroma. Its dashboard says what to check.}

  - name: a picture that stays degraded
    interval: 15s
    input_series:
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="degraded"}', values: 1x2}
      - {series: 'rrcal_alarming_incidents{instance="a",link="blip",source="studio",kind="degraded"}', values: 1 0 1}
    alert_rule_test:
      - eval_time: 30s
        alertname: RrcalPictureDegraded
        exp_alerts:
          - exp_labels: {severity: warning, kind: degraded, instance: a, link: news, source: studio}
            exp_annotations: {summary: "The picture of news is far worse than usual. Check its bit rate and packet loss."}

  - name: lip-sync beyond the link's own limits, either way and through a pause; one stray figure is not enough
    interval: 15s
    input_series:
      - {series: 'rrcal_lip_sync_seconds{link="news"}', values: 0.08 0.08 stale 0.08 0.08}
      - {series: 'rrcal_lip_sync_seconds{link="early"}', values: -0.05x4}
      - {series: 'rrcal_lip_sync_seconds{link="lenient"}', values: 0.08x4}
      - {series: 'rrcal_lip_sync_seconds{link="stray"}', values: 0.08 stale}
      - {series: 'rrcal_alarming_incidents{link="news",source="studio",kind="limit",figure="lip_sync_ms"}', values: 1x4}
      - {series: 'rrcal_alarming_incidents{link="early",source="studio",kind="limit",figure="lip_sync_ms"}', values: 1x4}
      - {series: 'rrcal_alarming_incidents{link="lenient",source="studio",kind="limit",figure="lip_sync_ms"}', values: 0x4}
      - {series: 'rrcal_alarming_incidents{link="stray",source="studio",kind="limit",figure="lip_sync_ms"}', values: 1x4}
    alert_rule_test:
      - {eval_time: 55s, alertname: RrcalLipSyncWrong}
      - eval_time: 1m
        alertname: RrcalLipSyncWrong
        exp_alerts:
          - exp_labels: {severity: warning, link: news}
            exp_annotations: {summary: "The sound of news is too late: lip-sync is 80ms."}
          - exp_labels: {severity: warning, link: early}
            exp_annotations: {summary: "The sound of early is too early: lip-sync is -50ms."}

  - name: lost sound pages; a short loss does not
    interval: 15s
    input_series:
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="sound_loss"}', values: 1 1 0}
      - {series: 'rrcal_alarming_incidents{instance="a",link="news",source="studio",kind="no_sound"}', values: 0 0 1}
      - {series: 'rrcal_alarming_incidents{instance="a",link="blip",source="studio",kind="sound_loss"}', values: 0 1 1}
    alert_rule_test:
      - eval_time: 30s
        alertname: RrcalSoundLost
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, link: news, source: studio}
            exp_annotations: {summary: "The output of news does not carry its source's sound."}

  - name: an agent that is down, and then no agent at all
    interval: 30s
    input_series:
      - {series: 'up{job="rrcal",instance="a"}', values: 1 0 0 stale}
      - {series: 'up{job="rrcal",instance="b"}', values: 1 1 1 stale}
      - {series: 'up{job="other",instance="c"}', values: 0x4}
    alert_rule_test:
      - eval_time: 1m
        alertname: RrcalAgentDown
        exp_alerts:
          - exp_labels: {severity: critical, job: rrcal, instance: a}
            exp_annotations: {summary: "No destination agent answers at a, so links go unwatched."}
      - eval_time: 2m
        alertname: RrcalAgentDown
        exp_alerts:
          - exp_labels: {severity: critical, job: rrcal}
            exp_annotations: {summary: "No destination agent answers, so links go unwatched."}

  - name: an agent's own troubles
    interval: 15s
    input_series:
      - {series: 'rrcal_shed_frames_total{link="news",agent="dest"}', values: 0+30x40}
      - {series: 'rrcal_shed_frames_total{link="once",agent="dest"}', values: 0x36 90x3}
      - {series: 'rrcal_traffic_bytes_per_second{link="news"}', values: 3300x40}
      - {series: 'rrcal_budget_bytes_per_second{link="news"}', values: 3128x40}
      - {series: 'rrcal_traffic_bytes_per_second{link="within"}', values: 3000x40}
      - {series: 'rrcal_budget_bytes_per_second{link="within"}', values: 3128x40}
      - {series: 'rrcal_history_writable{instance="a"}', values: 0x40}
      - {series: 'rrcal_history_writable{instance="b"}', values: 1x40}
      - {series: 'rrcal_webhook_failing{instance="a",webhook="pager"}', values: 1x40}
      - {series: 'rrcal_webhook_failing{instance="a",webhook="hiccup"}', values: 0x36 1x3}
      - {series: 'rrcal_reload_failed{instance="a"}', values: 1x40}
      - {series: 'rrcal_reload_failed{instance="b"}', values: 0x40}
    alert_rule_test:
      - eval_time: 10m
        alertname: RrcalAgentOverloaded
        exp_alerts:
          - exp_labels: {severity: warning, link: news, agent: dest}
            exp_annotations: {summary: The dest agent of news sheds frames. Give it more CPU.}
      - eval_time: 10m
        alertname: RrcalOverBudget
        exp_alerts:
          - exp_labels: {severity: warning, link: news}
            exp_annotations: {summary: The features of news exceed their budget. Look for a proxy that adds headers.}
      - eval_time: 10m
        alertname: RrcalHistoryNotStored
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a cannot write its history. Its log says why.}
      - eval_time: 10m
        alertname: RrcalWebhookFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, webhook: pager}
            exp_annotations: {summary: The webhook pager takes no messages. The log of a says why.}
      - eval_time: 10m
        alertname: RrcalReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a refused its new settings, and runs on the old ones. Its log says why."}
