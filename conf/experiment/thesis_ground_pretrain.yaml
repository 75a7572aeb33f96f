# @package _global_
# The thesis's pretraining on automatic labels, which any recording has. thesis_ground_finetune follows it.
defaults:
  - override /data: kitti
  - override /model: l05_deconv
data:
  epoch_steps: 5000
  samples:
    strip: 360
    labels: automatic
model:
  optimizer: {_target_: torch.optim.SGD, lr: 0.0005, momentum: 0.9, weight_decay: 0.0005}
  cosine: false
trainer:
  max_steps: 150000
