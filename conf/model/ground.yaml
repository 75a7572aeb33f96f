# @package _global_
model:
  _target_: ringodom.models.ground.GroundTask
  network:
    _target_: ringodom.models.ground.GroundUNet
    columns: 360
    widths: [8, 16, 32, 48]
  optimizer: {_target_: torch.optim.AdamW, _partial_: true, lr: 0.006, weight_decay: 0.03}
  cosine: true
data:
  batch_size: 8
  samples:
    _target_: ringodom.datasets.ground.GroundScans
    columns: ${model.network.columns}
    labels: files  # or automatic
    ground_classes: [40, 44, 48, 49, 60, 72]
    ignored_classes: [0, 1, 70]
    vegetation_weight: 0.25
    ground_weight: 1.7
    mixed: 0.2
    strip: 96  # columns of a training sample
    augment: true
    fewer_rings: 0.4
    ringless: 0.25
    snapshots: 0.3
