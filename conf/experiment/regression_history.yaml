# @package _global_
# More previous scans for a trained network: give init=shipped/regression and model.network.previous=N.
# Simulated places are left out, since their scans come in runs of four.
defaults:
  - shipped_regression
model:
  local_weight: 0.0
  optimizer: {lr: 0.0003}
data:
  train: ['00', '01', '02', '03', '05', '06', '07', '0005', '0018', '0032', '0048', '0060', '0064', ../kit]
  batch_size: 8
trainer:
  max_steps: 300
