"""What fedts keeps on disk: versioned JSON and safetensors, and never a pickle."""
