-- A delete before or after an insert of the same row.
-- The later one meets what the earlier one left, as in a serial run.
--
-- expect 2pl si ssi mv2pl mvto => clean; ends items: none | 12
-- expect run 2pl --schedule deleter,other,deleter => says waits for deleter; ends items: 12
-- expect run 2pl --schedule other,deleter => says duplicate key; ends items: none

create table items (id int primary key, n int not null);
insert into items values (1, 10);

client deleter;
begin;
delete from items where id = 1;
commit;

client other;
begin;
insert into items values (1, 12);
commit;
