"""What the robots do, whatever their controller: swing, drift apart, or come close."""
