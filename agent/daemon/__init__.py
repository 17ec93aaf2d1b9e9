"""The running agent: its loop, the turns that streams take, its status socket and systemd."""
