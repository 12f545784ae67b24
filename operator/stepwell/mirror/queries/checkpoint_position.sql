SELECT last_event FROM stepwell.checkpoints WHERE run_uid = $1;
