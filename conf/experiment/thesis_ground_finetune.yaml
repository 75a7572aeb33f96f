# @package _global_
# The thesis's training on labelled scans. Start it with init=PRETRAINED.ckpt; choose another network with model=.
defaults:
  - override /data: kitti
  - override /model: l05_deconv
data:
  epoch_steps: 5000
  samples:
    strip: 360
model:
  optimizer: {_target_: torch.optim.SGD, lr: 0.0005, momentum: 0.9, weight_decay: 0.0005}
  cosine: false
trainer:
  max_steps: 150000
