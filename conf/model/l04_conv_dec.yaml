# @package _global_
defaults: [thesis_ground, _self_]
model:
  network:
    topology: L04-conv-dec
