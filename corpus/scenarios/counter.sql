-- Two clients each read a counter, add one and write it back.
-- At read committed one increment can overwrite the other: a lost update.
--
-- expect 2pl mvto mv2pl ssi si occ => clean
-- expect 2pl:level=read-committed postgres:level=read-committed lww => breaks nothing_lost; shows P4

create table counter (id int primary key, n int not null);
create table done (client int primary key);
insert into counter values (1, 0);

client c1;
begin;
select n into :n from counter where id = 1;
update counter set n = :n + 1 where id = 1;
insert into done values (1);
commit;

client c2;
begin;
select n into :n from counter where id = 1;
update counter set n = :n + 1 where id = 1;
insert into done values (2);
commit;

invariant nothing_lost: select n = (select count(*) from done) from counter where id = 1;
