# @package _global_
# What the thesis's four ground networks share. Choose one of them as the model.
model:
  _target_: ringodom.models.ground.GroundTask
  network:
    _target_: ringodom.models.thesis_ground.ThesisGroundNetwork
    topology: L05+deconv
    columns: 360
  optimizer: {_target_: torch.optim.AdamW, _partial_: true, lr: 0.001, weight_decay: 0.01}
  cosine: true
data:
  batch_size: 4
  samples:
    _target_: ringodom.datasets.ground.GroundScans
    columns: ${model.network.columns}
    labels: files  # or automatic
    ground_classes: [40, 44, 48, 49, 60, 72]
    ignored_classes: [0, 1, 70]
    strip: 64  # columns of a training sample
    augment: false
