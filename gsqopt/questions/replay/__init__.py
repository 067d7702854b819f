"""What would each policy have cost on a real log?"""
