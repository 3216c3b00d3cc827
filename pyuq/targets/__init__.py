"""Makes any statistic look like a mean to the planner.

To first order, a statistic's error is that of the mean of its influence function. So its levels are
summarised by that function, and the bias test and the allocation need to know nothing more.
"""
