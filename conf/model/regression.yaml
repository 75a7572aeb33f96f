# @package _global_
model:
  _target_: ringodom.models.regression.RegressionTask
  network:
    _target_: ringodom.models.regression.RegressionNetwork
    previous: 5  # the thesis's N, 1 to 7
    target: translation  # or rotation
    rings: 64
    columns: 360
  squared: true  # false trains on the distance, not its square
  optimizer: {_target_: torch.optim.AdamW, _partial_: true, lr: 0.0001, weight_decay: 0.01}
  cosine: true
data:
  samples:
    _target_: ringodom.datasets.windows.Windows
    columns: ${model.network.columns}
    previous: ${model.network.previous}
    augment: true
