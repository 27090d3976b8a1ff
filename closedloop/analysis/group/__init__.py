"""What is found over participants."""
