-- `lead` is how far the facts' numbers are ahead of the events' just after event $4. Only a Snapshot changes that.
SELECT last_event, last_fact,
       CASE WHEN last_fact <> last_event THEN (
           SELECT (data ->> 'seq')::bigint - seq FROM stepwell.events
           WHERE run_uid = uid AND seq <= $4 AND type = 'Snapshot'
           ORDER BY seq DESC
           LIMIT 1
       ) END AS lead
FROM stepwell.runs
WHERE namespace = $1 AND name = $2 AND uid = $3;
