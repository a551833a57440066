"""The case study of "Connection-Aware P2P Trading" (Feng et al.), rerun in the simulator."""
