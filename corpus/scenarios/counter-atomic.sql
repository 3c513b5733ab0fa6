-- The counter, incremented inside one statement.
--
-- expect 2pl:level=read-committed postgres:level=read-committed 2pl mvto mv2pl ssi si => clean
-- expect postgres => ends counter: 2

create table counter (id int primary key, n int not null);
create table done (client int primary key);
insert into counter values (1, 0);

client c1;
begin;
update counter set n = n + 1 where id = 1;
insert into done values (1);
commit;

client c2;
begin;
update counter set n = n + 1 where id = 1;
insert into done values (2);
commit;

invariant nothing_lost: select n = (select count(*) from done) from counter where id = 1;
