"""An estimate of VMAF from the few details that the source sends."""
