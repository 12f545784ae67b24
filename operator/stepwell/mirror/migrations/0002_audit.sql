CREATE VIEW stepwell.audit AS
SELECT run_uid, seq, at,
       CASE type
           WHEN 'RunStarted' THEN CASE WHEN data ? 'replay' THEN 'replayed' ELSE 'started' END
           WHEN 'RunFinished' THEN 'started in vain'
           WHEN 'RunSuspended' THEN 'suspended'
           WHEN 'RunResumed' THEN 'resumed'
           WHEN 'CancelRequested' THEN 'cancelled'
           WHEN 'SignalReceived' THEN 'signalled'
           WHEN 'SignalRejected' THEN 'signalled in vain'
           ELSE lower(type)
       END AS action,
       data ->> 'by' AS actor,
       coalesce(step, data ->> 'name') AS step,
       coalesce(data ->> 'note', data -> 'error' ->> 'message', data ->> 'message') AS note
FROM stepwell.events
WHERE data ? 'by';

CREATE OR REPLACE VIEW stepwell.attempts AS
SELECT run_uid, step, (data ->> 'attempt')::integer AS attempt, data -> 'input' AS input,
       ending -> 'error' AS error, at AS started_at, finished_at, data ->> 'version' AS version
FROM (
    SELECT *, lead(data) OVER turns AS ending, lead(at) OVER turns AS finished_at
    FROM stepwell.events
    WHERE type IN ('AttemptStarted', 'RetryScheduled', 'StepSucceeded', 'StepFailed', 'StepCancelled')
    WINDOW turns AS (PARTITION BY run_uid, step ORDER BY seq)
) AS paired
WHERE type = 'AttemptStarted';
