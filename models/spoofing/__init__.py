"""RTSP, the real-time spoofing probability of Franus, Marchese and Payne."""
