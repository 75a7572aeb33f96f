wandb:
  _target_: pytorch_lightning.loggers.WandbLogger
  save_dir: ${out}
  project: ringodom
  name: null
  offline: null  # offline unless you have run `wandb login`
