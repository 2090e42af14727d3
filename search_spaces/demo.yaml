description: A dozen short MHCNN trials, sized for the simulated cohort of `emg-tune demo`
config:
  model: mhcnn
  window: {rest_thinning: balanced}
  loss:
    kind: {choice: [base, cvar, sbj], default: base}
    cvar: {alpha: {uniform: [0.2, 1.0], default: 0.3}}
    trp:
      weight: {choice: [0, 0.33], default: 0}
      margin: {uniform: [0.1, 1.0], default: 0.5}
  norm:
    kind: {choice: [none, running], default: none}
    tau_s: {choice: [30, inf], default: inf}
  align: {enabled: {choice: [false, true], default: false}}
  lr: {loguniform: [5e-4, 1e-2], default: 1e-3}
  schedule: one_cycle
  batch_size: 128
  epochs: 4
  epoch_windows: 6400
  val_every: 5
search: {trials: 12, startup_trials: 6, grace: 0.25, reduction: 2}
