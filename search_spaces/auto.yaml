description: The one to start from; it fits itself to the data set and the time, and ends with an ensemble
for_features: auto-features
# docs/generated/keys.md explains every key.
config:
  model: {choice: [power_mlp, power_lda, compact_cnn, mhcnn, in_context], default: power_mlp}
  models:
    power_lda: {shrinkage: {loguniform: [0.01, 0.5], default: 0.1}}
    mhcnn: {filters: 16, width: 64}   # a quarter of the reference's size
  # Training sees as much rest as any one gesture. The window's length_ms is your latency, so it is not searched.
  window: {rest_thinning: balanced}
  steps:   # filters
    choice:
      - [{kind: resample, max_rate_hz: 600}]
      - [{kind: resample, max_rate_hz: 600}, {kind: butterworth, low_hz: 20}, {kind: notch}]
  split: {kind: auto, folds: auto, turned_share: 0.3, final: refit}   # 3 in 10 validation users turn the band
  memory:   # remembers each of the wearer's gestures, without labels
    enabled: {choice: [true, false], default: true}
    repeat_s: {uniform: [1.5, 5], default: 3}
  norm:   # scales the signal by the wearer's own running statistics
    kind: running
    prior_s: {loguniform: [2, 25], default: 10}
    pooling: {uniform: [0, 1], default: 0.5}
  align:   # finds out how the band is turned, and turns the channels back
    enabled: true
    bonus: {loguniform: [0.25, 2], default: 0.5}
  adapt: {loguniform: [0.1, 1], default: 0.3}   # how much the wearer's earlier gestures count
  smooth_ms: 100
  outside:   # only where `data combine` has added other labs' users
    share: {choice: [0, 0.25, 0.5, 0.75], default: 0.5}
    cohorts: auto
    pretrain_windows: {choice: [0, 150000], default: 150000}
    prior_users: {choice: [0, 6, 24], default: 6}
  loss:
    kind: {choice: [base, cvar, sbj], default: base}
    cvar: {alpha: {uniform: [0.3, 1.0], default: 0.5}}
  augment:   # random turns of the band and changes of strength, in training
    rotation: {uniform: [0, 1.2], default: 0.5}
    gain: {uniform: [0.1, 0.6], default: 0.3}
  lr: {loguniform: [2e-3, 1e-2], default: 5e-3}
  schedule: one_cycle
  batch_size: 128
  epochs: 1   # one long epoch, since the last of a one-cycle schedule is as a rule the best
  epoch_windows: auto   # `auto` is sized to the data set and the time
  fit_windows: 30000
  patience: null
  val_every: auto
search:
  time: 5m
  scenarios: mean    # score four ways of using the gestures, and average them
  drop_unfit: true   # leave out choices that do not suit the data
  share_time: true   # give each model the same time
  portfolio:   # configs to try first, which `python -m benchmarks.replay` found
    - {model: power_lda, models.power_lda.shrinkage: 0.011, memory.repeat_s: 2, norm.prior_s: 3, norm.pooling: 0.1,
       adapt: 0.13, augment.rotation: 0.78, augment.gain: 0.41}
    - {memory.enabled: false, norm.prior_s: 2, norm.pooling: 0.3, adapt: 0.54, augment.rotation: 1, augment.gain: 0.37,
       lr: 3.2e-3}
    - {model: mhcnn}
  startup_trials: 6
  scheduler: paired   # stops a trial that falls behind on the same users
  grace: 0.3          # a trial is first compared after this share of its training
  reduction: 2        # and again whenever that has doubled
  ensemble:
    most: 3
    decision_ms: 7   # the most processor time for one decision of all its models
    # Each adapts to the wearer in another way than the baseline, so where one misjudges a wearer, two outvote it.
    default:
      - {model: in_context}
      - {model: compact_cnn, memory.enabled: false, norm.prior_s: 2, norm.pooling: 0.3, adapt: 0.5}
  shrink_leads: true   # a lead on few users is partly luck
  least_gain: 0.25     # end early once more trials promise fewer points than this
