defaults: [csv, wandb]
