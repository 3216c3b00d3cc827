"""Makes any statistic, and any kind of tolerance, look to a method like a mean in a norm.

To first order, a statistic's error is that of the mean of its influence function. So its levels are
summarised by that function, and the bias test and the allocation need know nothing more.
"""
