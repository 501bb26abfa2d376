"""Linear and conic programs, handed whole to HiGHS or Clarabel; and the checks of what they answer."""
