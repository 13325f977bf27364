def longest_wait(solution):
    return float(solution.w[solution.y > 0].max())
