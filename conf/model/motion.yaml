# @package _global_
model:
  _target_: ringodom.models.motion.MotionTask
  network:
    _target_: ringodom.models.motion.MotionNetwork
    columns: 480
    width: 16
    reach: 6.0  # metres searched forwards, backwards and sideways
    yaw_reach_deg: 14.0
    steps: 6  # of Gauss–Newton
    half_weight_range: 20.0  # metres within which surfaces count for less, outside training; 0 for none
  optimizer: {_target_: torch.optim.AdamW, _partial_: true, lr: 0.006, weight_decay: 0.001}
  cosine: true
data:
  samples:
    _target_: ringodom.datasets.pairs.Pairs
    columns: ${model.network.columns}
    reach: ${model.network.reach}
    yaw_reach_deg: ${model.network.yaw_reach_deg}
    max_gap: 5
    rendered: 0.25
    unrelated: 0.04
    fewer_rings: 0.25
    narrow: 0.15
    cropped: 0.1
    miscalibrated: 0.4
