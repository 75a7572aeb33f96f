# Arguments of Lightning's Trainer. Add any other with +trainer.NAME=VALUE.
max_steps: 1000
max_epochs: -1  # of data.epoch_steps steps
max_time: null  # DD:HH:MM:SS; the learning rate decays so as to end with it
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true  # or bf16-mixed, 16-mixed; geometry stays in 32 bits
gradient_clip_val: 1.0
log_every_n_steps: 10
num_sanity_val_steps: 0
limit_val_batches: 1.0
enable_model_summary: false
