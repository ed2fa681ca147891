# Cases for `promtool test rules`. In each, the link named "news" must raise the alert and its neighbours must not.
rule_files:
  - ../../deploy/prometheus/alerts.yml
evaluation_interval: 5s

tests:
  - name: a fault pages after 15 s, even as it changes kind; a still source and a short freeze do not
    interval: 5s
    input_series:
      - {series: 'rrcal_status{instance="a",link="news",status="frozen"}', values: 0 1 0 1 0 0}
      - {series: 'rrcal_status{instance="a",link="news",status="no_video"}', values: 0 0 1 0 1 0}
      - {series: 'rrcal_status{instance="a",link="slate",status="still"}', values: 1x60}
      - {series: 'rrcal_status{instance="a",link="blip",status="frozen"}', values: 0 0 0 1 1 0}
    alert_rule_test:
      - {eval_time: 15s, alertname: RrcalLinkFaulty}
      - eval_time: 20s
        alertname: RrcalLinkFaulty
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, link: news}
            exp_annotations: {summary: "news is faulty: no_video."}
      - {eval_time: 25s, alertname: RrcalLinkFaulty}
      - {eval_time: 5m, alertname: RrcalLinkUnmeasured}

  - name: a mirrored picture, and a file that was set aside
    interval: 5s
    input_series:
      - {series: 'rrcal_warning{link="news",code="mirrored"}', values: 1x4}
      - {series: 'rrcal_warning{link="sport",code="overload"}', values: 1x4}
      - {series: 'rrcal_damaged_files{instance="a"}', values: 1x4}
      - {series: 'rrcal_damaged_files{instance="b"}', values: 0x4}
    alert_rule_test:
      - eval_time: 15s
        alertname: RrcalPictureMirrored
        exp_alerts:
          - exp_labels: {severity: critical, link: news, code: mirrored}
            exp_annotations:
              summary: The picture of news is reversed or upside down. Check its flip and rotation settings.
      - eval_time: 15s
        alertname: RrcalFileDamaged
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a has set a damaged file aside. Check its disk, and take the file away."}

  - name: a link that is not measured
    interval: 1m
    input_series:
      - {series: 'rrcal_status{link="news",status="no_features"}', values: 1 1 0 0}
      - {series: 'rrcal_status{link="news",status="acquiring"}', values: 0 0 1 1}
      - {series: 'rrcal_status{link="starting",status="acquiring"}', values: 0 1 1 1}
    alert_rule_test:
      - eval_time: 3m
        alertname: RrcalLinkUnmeasured
        exp_alerts:
          - exp_labels: {severity: critical, link: news}
            exp_annotations: {summary: news is not being measured. Check its source agent.}

  - name: repeated glitches of different kinds add up
    interval: 1m
    input_series:
      - {series: 'rrcal_events_total{link="news",kind="freeze"}', values: 0x4 1x5}
      - {series: 'rrcal_events_total{link="news",kind="skip"}', values: 0x4 1x5}
      - {series: 'rrcal_events_total{link="news",kind="sound_loss"}', values: 0x4 1x5}
      - {series: 'rrcal_events_total{link="long-ago",kind="freeze"}', values: 50x4 51x5}
    alert_rule_test:
      - eval_time: 10m
        alertname: RrcalLinkGlitching
        exp_alerts:
          - exp_labels: {severity: warning, link: news}
            exp_annotations: {summary: "news keeps freezing, skipping, breaking up or losing its picture or sound."}

  - name: a delay step is seen across a spell without lock, and then forgotten
    interval: 1m
    input_series:
      - {series: 'rrcal_delay_seconds{link="news"}', values: 0.5 0.5 stale 0.75x9}
      - {series: 'rrcal_delay_seconds{link="one-frame"}', values: 0.5 0.5 0.54x9}
    alert_rule_test:
      - eval_time: 3m
        alertname: RrcalDelayChanged
        exp_alerts:
          - exp_labels: {severity: warning, link: news}
            exp_annotations: {summary: The delay of news moved by 250ms within 5 minutes.}
      - {eval_time: 7m, alertname: RrcalDelayChanged}

  - name: levels, geometry and warnings that stand
    interval: 1m
    input_series:
      - {series: 'rrcal_gain_ratio{link="news",plane="y"}', values: 0.859x10}
      - {series: 'rrcal_offset_levels{link="news",plane="y"}', values: 16x10}
      - {series: 'rrcal_gain_ratio{link="news",plane="cr"}', values: 0.98x10}
      - {series: 'rrcal_offset_levels{link="news",plane="cb"}', values: -8x10}
      - {series: 'rrcal_shift_pixels{link="news",axis="x"}', values: -2x10}
      - {series: 'rrcal_scale_ratio{link="news",axis="y"}', values: 0.97x10}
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
      - {series: 'rrcal_warning{link="news",code="degraded_picture"}', values: 1x2}
      - {series: 'rrcal_warning{link="blip",code="degraded_picture"}', values: 1 stale 1}
      - {series: 'rrcal_warning{link="other",code="overlay"}', values: 1x2}
    alert_rule_test:
      - eval_time: 30s
        alertname: RrcalPictureDegraded
        exp_alerts:
          - exp_labels: {severity: warning, link: news, code: degraded_picture}
            exp_annotations: {summary: The picture of news is far worse than usual. Check its bit rate and packet loss.}

  - name: lip-sync beyond the link's own limits, either way and through a pause; one stray figure is not enough
    interval: 15s
    input_series:
      - {series: 'rrcal_lip_sync_seconds{link="news"}', values: 0.08 0.08 stale 0.08 0.08}
      - {series: 'rrcal_lip_sync_seconds{link="early"}', values: -0.05x4}
      - {series: 'rrcal_lip_sync_seconds{link="lenient"}', values: 0.08x4}
      - {series: 'rrcal_lip_sync_seconds{link="stray"}', values: 0.08 stale}
      - {series: 'rrcal_lip_sync_limit_seconds{link="news",side="late"}', values: 0.06x4}
      - {series: 'rrcal_lip_sync_limit_seconds{link="early",side="early"}', values: -0.04x4}
      - {series: 'rrcal_lip_sync_limit_seconds{link="lenient",side="late"}', values: 0.1x4}
      - {series: 'rrcal_lip_sync_limit_seconds{link="lenient",side="early"}', values: -0.04x4}
      - {series: 'rrcal_lip_sync_limit_seconds{link="stray",side="late"}', values: 0.06x4}
    alert_rule_test:
      - {eval_time: 55s, alertname: RrcalLipSyncWrong}
      - eval_time: 1m
        alertname: RrcalLipSyncWrong
        exp_alerts:
          - exp_labels: {severity: warning, link: news}
            exp_annotations: {summary: "The sound of news is too late: lip-sync is 80ms."}
          - exp_labels: {severity: warning, link: early}
            exp_annotations: {summary: "The sound of early is too early: lip-sync is -50ms."}

  - name: lost sound pages; a silent source, a tone and a short loss do not
    interval: 15s
    input_series:
      - {series: 'rrcal_sound_status{link="news",status="silent_output"}', values: 1 1 0}
      - {series: 'rrcal_sound_status{link="news",status="no_sound"}', values: 0 0 1}
      - {series: 'rrcal_sound_status{link="slate",status="silent_source"}', values: 1x2}
      - {series: 'rrcal_sound_status{link="bars",status="periodic"}', values: 1x2}
      - {series: 'rrcal_sound_status{link="blip",status="silent_output"}', values: 0 1 1}
    alert_rule_test:
      - eval_time: 30s
        alertname: RrcalSoundLost
        exp_alerts:
          - exp_labels: {severity: critical, link: news}
            exp_annotations: {summary: The output of news does not carry its source's sound.}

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
