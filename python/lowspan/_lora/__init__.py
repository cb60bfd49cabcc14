"""LoRA adapters from the difference of two checkpoints."""
