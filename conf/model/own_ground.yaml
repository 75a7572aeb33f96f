# @package _global_
# A ground network of your own: give its class, and add its other arguments with +model.network.NAME=VALUE.
model:
  _target_: ringodom.models.ground.GroundTask
  network:
    _target_: ???
    columns: 360
  optimizer: {_target_: torch.optim.AdamW, _partial_: true, lr: 0.02, weight_decay: 0.01}
  cosine: true
data:
  samples:
    _target_: ringodom.datasets.ground.GroundScans
    columns: ${model.network.columns}
    labels: files  # or automatic
    strip: 96  # columns of a training sample
    augment: false  # true tilts, thins and reshapes the scenes, which pays in longer runs
