"""Fits the model behind `quality.vmaf`, with libvmaf as the teacher. It is not part of the wheel."""
