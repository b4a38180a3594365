"""What a formula may call: functions, splines and contrasts."""
