defaults: [default, _self_]
max_steps: 2
limit_val_batches: 2
log_every_n_steps: 1
detect_anomaly: true
