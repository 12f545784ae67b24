from stepwell.kube.jobs.rate_limit import RateLimiter


def test_one_turn_is_given_in_each_interval():
    limiter = RateLimiter(iter([1000, 1000, 1499, 1500, 1600]).__next__, 500)
    assert [limiter.try_acquire() for _ in range(5)] == [True, False, False, True, False]
