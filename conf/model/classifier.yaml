# @package _global_
model:
  _target_: ringodom.models.classifier.RotationTask
  network:
    _target_: ringodom.models.classifier.RotationClassifiers
    rings: 64
    width: 8
  sampled_yaws: 12  # of the 56 candidates, scored for each training pair
  window: 3  # for validation
  optimizer: {_target_: torch.optim.AdamW, _partial_: true, lr: 0.004, weight_decay: 0.01}
  cosine: true
data:
  samples:
    _target_: ringodom.datasets.rotations.RotatedPairs
    translation_noise: 0.02
