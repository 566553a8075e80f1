"""What a point is: pure tests of it, and the probes that try a claim before it is made."""
