"""Networks, losses and their LightningModules."""
