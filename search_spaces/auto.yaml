description: The one to start from; it fits itself to the data set and the time, and ends with an ensemble
for_features: auto-features
# docs/generated/keys.md explains every key.
config:
  model: {choice: [power_mlp, power_lda, compact_cnn, mhcnn, in_context], default: power_mlp}
  models:
    power_lda: {shrinkage: {loguniform: [0.01, 0.5], default: 0.1}}
    mhcnn: {filters: 16, width: 64}   # a quarter of the reference's size
  window: {rest_thinning: balanced}   # length_ms is your latency, so it is not searched
  steps:
    choice:
      - [{kind: resample, max_rate_hz: 600}]
      - [{kind: resample, max_rate_hz: 600}, {kind: butterworth, low_hz: 20}, {kind: notch}]
  split: {kind: auto, folds: auto, turned_share: 0.3, final: refit}   # 3 in 10 validation users turn the band
  memory:
    enabled: {choice: [true, false], default: true}
    repeat_s: {uniform: [1.5, 5], default: 3}
  norm:
    kind: running
    prior_s: {loguniform: [2, 25], default: 10}
    pooling: {uniform: [0, 1], default: 0.5}
  align:
    enabled: true
    bonus: {loguniform: [0.25, 2], default: 0.5}
  adapt: {loguniform: [0.1, 1], default: 0.3}
  smooth_ms: 100
  outside:   # only where `data combine` has added other labs' users
    share: {choice: [0, 0.25, 0.5, 0.75], default: 0.5}
    cohorts: auto
    pretrain_windows: {choice: [0, 150000], default: 150000}
    prior_users: {choice: [0, 6, 24], default: 6}
  loss:
    kind: {choice: [base, cvar, sbj], default: base}
    cvar: {alpha: {uniform: [0.3, 1.0], default: 0.5}}
  augment:
    rotation: {uniform: [0, 1.2], default: 0.5}
    gain: {uniform: [0.1, 0.6], default: 0.3}
  lr: {loguniform: [2e-3, 1e-2], default: 5e-3}
  schedule: one_cycle
  batch_size: 128
  epochs: 1   # one long epoch, since the last of a one-cycle schedule is as a rule the best
  epoch_windows: auto
  fit_windows: 30000
  patience: null
  val_every: auto
search:
  time: 5m
  scenarios: mean
  drop_unfit: true
  share_time: true
  portfolio:   # configs to try first, which `python -m benchmarks.replay` found
    - {model: power_lda, models.power_lda.shrinkage: 0.011, memory.repeat_s: 2, norm.prior_s: 3, norm.pooling: 0.1,
       adapt: 0.13, augment.rotation: 0.78, augment.gain: 0.41}
    - {memory.enabled: false, norm.prior_s: 2, norm.pooling: 0.3, adapt: 0.54, augment.rotation: 1, augment.gain: 0.37,
       lr: 3.2e-3}
    - {model: mhcnn}
  startup_trials: 6
  scheduler: paired   # stops a trial that falls behind on the same users
  grace: 0.3
  reduction: 2
  ensemble:
    most: 3
    decision_ms: 7
    # Each adapts to the wearer in another way than the baseline, so where one misjudges a wearer, two outvote it.
    default:
      - {model: in_context}
      - {model: compact_cnn, memory.enabled: false, norm.prior_s: 2, norm.pooling: 0.3, adapt: 0.5}
  shrink_leads: true   # a lead on few users is partly luck
  least_gain: 0.25
