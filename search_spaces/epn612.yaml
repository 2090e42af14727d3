description: The same search at the reference's budget, with TorchTrainer on two GPUs a trial
config:
  model: mhcnn
  loss:
    kind: {choice: [base, rest, act, cvar, std, sbj], default: base}
    cvar: {alpha: {uniform: [0.1, 1.0], default: 0.3}}
    std: {weight: {loguniform: [0.1, 3], default: 1}}
    sbj: {weight: {loguniform: [0.1, 3], default: 1}}
    proto: {weight: {choice: [0, 0.3, 1], default: 0}}
    grl: {weight: {choice: [0, 0.1, 1], default: 0}, ramp: 0.1}
    trp:
      weight: {choice: [0, 0.1, 0.33], default: 0}
      margin: {uniform: [0.1, 1.0], default: 0.5}
      ramp: 0.1
  norm:
    kind: {choice: [none, running], default: none}
    tau_s: {sweep: [5, 30, 120, inf], default: inf}
  augment:
    rotation: {uniform: [0, 1.5], default: 0}
    gain: {uniform: [0, 0.6], default: 0}
    noise: {uniform: [0, 0.3], default: 0}
    channel_dropout: {uniform: [0, 0.1], default: 0}
  lr: {loguniform: [1e-4, 3e-3], default: 1e-4}
  batch_size: 512
  epochs: 100
  patience: 5
  val_every: 5
search: {trials: 100, workers: 2, gpus: 1, grace: 0.02, confirm: {top: 3, seeds: 3}}
