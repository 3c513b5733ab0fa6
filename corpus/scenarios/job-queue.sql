-- Two workers take jobs from a queue with `for update skip locked`, and neither waits.
--
-- expect postgres mariadb => holds; ends runs: 1 2
-- expect run postgres => omits waits

create table jobs (id int primary key, worker text);
create table runs (job int not null);
insert into jobs values (1, null), (2, null);

client left;
begin;
select id into :job from jobs where worker is null order by id limit 1 for update skip locked;
update jobs set worker = 'left' where id = :job;
insert into runs values (:job);
commit;

client right;
begin;
select id into :job from jobs where worker is null order by id limit 1 for update skip locked;
update jobs set worker = 'right' where id = :job;
insert into runs values (:job);
commit;

invariant each_once: select count(distinct job) = count(*) from runs;
